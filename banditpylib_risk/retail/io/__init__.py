"""Catalogues, logs and storefronts' exports, as people save them."""
