"""The rate through its dual uplink, where V_BB has a closed form and drops out."""
