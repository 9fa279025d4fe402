description: >
  Van der Pol's oscillator, calmed by a bounded force from a tanh network with two layers of 10.
  train.py makes the network.
networks:
  policy: {file: learned-oscillator.onnx}
dynamics:
  x: v
  v: -x + 1.5*(1 - x^2)*v + policy([x, v])
constraints: [-3 < x < 3, -4 < v < 4]
