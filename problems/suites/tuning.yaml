format: 4
name: tuning
description: Gains that are chosen for the best proved margin.
cases:
  - problem: segway-gains
    margin:
      of: starts
      vary: {k1: [-10, -0.1], k2: [-10, -0.1], k3: [-30, -1], k4: [-5, -0.1]}
    expect: {min_margin: 1.9}
  - problem: held-gains
    margin:
      of: h
      to: 0.2
      vary: {kp: [31, 120], kd: [2, 20]}
    expect: {min_margin: 0.095}
  - problem: pitch
    margin:
      of: starts
      vary: {ka: [0.3, 4], kq: [0.1, 2], ki: [0.2, 5]}
    expect: {min_margin: 3.5}
  - problem: crane
