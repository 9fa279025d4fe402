format: 4
name: arch
description: ARCH-COMP's nonlinear benchmarks that have no discrete modes, and need no other files.
cases:
  - problem: coupled-oscillators
  - name: laub-loomis-0.01
    problem: laub-loomis
    set: {parameters.W: 0.01, parameters.cap: 4.5, require.until: 20}
  - name: laub-loomis-0.05
    problem: laub-loomis
    set: {parameters.W: 0.05, parameters.cap: 4.5, require.until: 20}
  - name: laub-loomis-0.1
    problem: laub-loomis
    set: {require.until: 20}
  - problem: quadrotor-climb
  - problem: production-destruction
  - name: production-destruction-rate
    problem: production-destruction
    set: {parameters.least: 9.98, parameters.most: 9.98, parameters.spread: 0.004}
  - name: production-destruction-both
    problem: production-destruction
    set: {parameters.least: 9.7, parameters.spread: 0.002}
  - problem: robertson
  - name: robertson-stiffer
    problem: robertson
    set: {parameters.beta: 1000, parameters.gamma: 1e5}
  - name: robertson-stiffest
    problem: robertson
    set: {parameters.beta: 1000, parameters.gamma: 1e7}
