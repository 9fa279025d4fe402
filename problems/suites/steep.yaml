format: 2
name: steep
description: Steep functions in one or two states, which Taylor models prove.
cases:
  - problem: tyres
    expect: {max_error_percent: 10}
  - problem: friction
    expect: {max_error_percent: 5}
  - problem: neuron
    expect: {max_error_percent: 4}
  - problem: relay
    expect: {max_error_percent: 1}
  - problem: notch
    expect: {max_error_percent: 1}
  - problem: pole
    expect: {max_error_percent: 2}
  - problem: newton
    expect: {max_error_percent: 2}
  - problem: high-gain
    expect: {max_error_percent: 2}
