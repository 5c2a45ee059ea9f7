version: 2
landmarks: []
patches:
- pose: [1.5, -0.2, 0.79]
  views:
  - {x: 0.2000, y: 0.0500, hits: "6AMAAOYDMgA="}
