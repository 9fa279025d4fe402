format: 3
name: time
description: Horizons, a set to reach, periodic forcing and machines with no damping.
cases:
  - problem: coupled-oscillators
  - name: coupled-oscillators-too-low
    problem: coupled-oscillators
    set: {constraints: [y1 < 2.68, y2 < 2.68]}
    expect: {requirements: {starts: refuted}}
  - problem: crossing
  - name: crossing-too-soon
    problem: crossing
    set: {require.until: 1.8}
    expect: {requirements: {reaches: refuted}}
  - problem: ship-roll
    set: {require.settles: [-0.0665 < phi < 0.0665]}
  - problem: undamped-machine
    margin: {of: clearing}
    expect: {min_margin: 0.2546}
  - problem: undamped-machines
    margin: {of: clearing}
    expect: {min_margin: 0.31}
