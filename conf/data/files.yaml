# Your own text: set data.train, data.source and data.target, and data.dev and data.test or data.hold_out.
name: null
