"""The files of VTK and ParaView."""
