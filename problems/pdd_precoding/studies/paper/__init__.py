"""`pdd reproduce`: the figures, the table and the claims of Shi and Hong."""
