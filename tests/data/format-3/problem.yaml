networks:
  policy: {file: policy.onnx}
parameters:
  angles: [-1, 0, 1]
  lifts: [-0.8, 0, 0.9]
definitions:
  turn: policy([offset, heading])
dynamics:
  - offset' = interp(heading, angles, lifts)
  - heading' = rate - where(heading < 1, 0, relu(heading - 1))
  - 0 = 2*rate - turn
equilibrium: {rate: 0}
constraints: [-1 < offset < 1]
