"""Expert answers to priors: fitting, pooling and scoring."""
