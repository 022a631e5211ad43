"""The data of a fit, and how a model is compared with them."""
