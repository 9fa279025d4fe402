description: The network of learned-pendulum, sampled and held for 50 ms around its continuous plant.
networks:
  policy: {file: learned-pendulum.onnx}
controller:
  period: 0.05
  outputs:
    torque: policy([theta, omega])
dynamics:
  theta: omega
  omega: 2*sin(theta) - 0.1*omega + torque
constraints: [-3 < theta < 3, -4 < omega < 4]
