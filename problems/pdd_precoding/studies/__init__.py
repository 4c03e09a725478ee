"""Precoding in studies, and the studies of the paper."""
