description: >
  An upright pendulum whose torque comes from a ReLU network with two layers of 12. The motor is too
  weak to lift it from the side. train.py makes the network.
networks:
  policy: {file: learned-pendulum.onnx}
definitions:
  torque: policy([theta, omega])
dynamics:
  theta: omega
  omega: 2*sin(theta) - 0.1*omega + torque
constraints: [-3 < theta < 3, -4 < omega < 4]
