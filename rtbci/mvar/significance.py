class Significance: pass
