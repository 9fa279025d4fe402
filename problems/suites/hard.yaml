format: 2
name: hard
description: Mechanisms, high gains, limiters and maps in three to six states.
cases:
  - problem: gymnast
    expect: {min_volume: 0.95}
  - problem: links-weak
    expect: {min_volume: 11.4}
  - problem: links-strong
    expect: {min_volume: 245}
  - problem: double-cart-pole
    expect: {min_volume: 1700}
  - problem: inverter-limit
    expect: {max_error_percent: 10}
  - problem: dc-node
    expect: {min_volume: 715}
  - problem: shimmy
    expect: {min_volume: 5.7}
  - problem: food-stepped
    expect: {min_volume: 315}
  - problem: reactions-stepped
    expect: {min_volume: 515}
  - problem: three-machines
    expect: {min_volume: 0.7}
