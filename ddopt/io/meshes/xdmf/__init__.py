"""XDMF files, as FEniCS and ParaView write them."""
