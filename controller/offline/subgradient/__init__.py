"""The paper's offline subgradient method, from its Section III."""
