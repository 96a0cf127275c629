"""Is a material stable at a point, and over which stretches?"""
