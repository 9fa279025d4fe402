format: 2
name: neural
description: Loops with a neural controller.
cases:
  - problem: learned-pendulum
    expect: {max_error_percent: 5}
  - problem: learned-oscillator
    expect: {max_error_percent: 5}
  - problem: learned-steering
    expect: {max_error_percent: 5}
  - problem: learned-held
    expect: {max_error_percent: 5}
