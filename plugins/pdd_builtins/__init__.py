"""The plugins that register what ships with pdd, through the hooks that anybody can use."""
