"""What `minimize` supplies: blocks, scales, a penalty rule and a KKT residual."""
