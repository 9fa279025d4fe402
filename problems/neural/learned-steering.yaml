description: >
  A vehicle that keeps its lane, with a ReLU network of 24 neurons sampled ten times a second. The
  network's output must stay within the actuator's range. train.py makes the network.
networks:
  policy: {file: learned-steering.onnx}
definitions:
  turn: policy([offset, heading])
next:
  offset: offset + 0.2*sin(heading)
  heading: heading + 0.1*turn
constraints: [-3 < offset < 3, -1.5 < heading < 1.5, -0.9 < turn < 0.9]
