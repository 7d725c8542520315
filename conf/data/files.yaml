# Your own text: set data.train, data.dev, data.test, data.source and data.target.
name: null
