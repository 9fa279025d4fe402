format: 2
name: hard
description: Mechanisms, high gains, limiters and maps in three to six states.
cases:
  - problem: gymnast
  - problem: links-weak
  - problem: links-strong
  - problem: double-cart-pole
  - problem: inverter-limit
  - problem: dc-node
  - problem: shimmy
  - problem: food-stepped
  - problem: reactions-stepped
  - problem: three-machines
