# The same models, with posterior regularisation in place of the product.
name: regularized
