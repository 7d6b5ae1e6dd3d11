"""Where features lie: the paper's `hpd` regions, and `bootstrap` and `field` ones."""
