format: 3
name: answers
description: Requirements, margins, faults, angles and sampled controllers.
cases:
  - problem: segway
  - problem: segway-digital
  - problem: quadrotor-mass
  - name: reactor-pi-within
    problem: reactor-pi
    set: {require.within: 1}
  - name: reactor-pi-too-soon
    problem: reactor-pi
    set: {require.within: 0.1}
    expect: {requirements: {within: refuted}}
  - problem: driven-pendulum
    expect: {max_error_percent: 15}
  - problem: between-samples
    expect: {max_error_percent: 2}
  - name: segway-margin
    problem: segway
    margin: {of: starts}
    expect: {min_margin: 1.2}
  - problem: segway-kick
    margin: {of: starts}
    expect: {min_margin: 3.1}
  - name: reactor-pi-spread
    problem: reactor-pi
    margin: {of: spread, to: 0.5}
    expect: {min_margin: 0.21}
  - problem: machine-fault
    margin: {of: clearing}
    expect: {min_margin: 0.236}
  - problem: inverter-fault
    margin: {of: clearing}
    expect: {min_margin: 0.55}
  - problem: nine-bus-fault
    margin: {of: clearing}
    expect: {min_margin: 0.27}
  - problem: ten-machines-fault
    margin: {of: clearing}
    expect: {min_margin: 0.7}
  - problem: held-pendulum
    margin: {of: starts}
    expect: {min_margin: 1.83}
  - name: held-pendulum-period
    problem: held-pendulum
    margin: {of: h, to: 0.2}
    expect: {min_margin: 0.068}
