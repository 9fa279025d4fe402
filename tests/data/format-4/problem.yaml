states: [a]
angles: [a]
parameters: {k: 1, push: 0.5}
dynamics:
  a: push - k*sin(a)
equilibrium: {a: asin(push/k)}
fault:
  before: {push: 0.4}
  during: {k: 0}
require:
  starts: [0 < a < 1]
  settles: [0.5 < a < 0.55]
  within: 5
  clears: 1
