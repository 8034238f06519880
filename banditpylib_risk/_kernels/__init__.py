"""All compiled code. This layer is internal, and promises users nothing.

The trial loop is written once, over three families of named tuples: criteria, constraints and
beliefs. Each family's operations are declared once, and chosen by the tuple's class.
"""
