class Significance:
    pass
