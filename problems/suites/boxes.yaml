format: 3
name: boxes
description: Boxes of starts in five to twelve states, and faults in large machines.
cases:
  - problem: gymnast-box
    margin: {of: starts}
    expect: {min_margin: 1.89}
  - problem: double-cart-box
    margin: {of: starts}
    expect: {min_margin: 3.18}
  - problem: planar-quadrotor-box
    margin: {of: starts}
    expect: {min_margin: 3.97}
  - problem: quadrotor-12
    margin: {of: starts}
    expect: {min_margin: 0.967}
  - problem: fighter-box
    margin: {of: starts}
    expect: {min_margin: 2.1}
  - problem: nine-bus-box
    margin: {of: starts}
    expect: {min_margin: 1.006}
  - problem: regulated-machine
    margin: {of: clearing}
    expect: {min_margin: 0.1552}
  - problem: laub-loomis
  - problem: two-area
