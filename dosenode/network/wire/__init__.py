"""The DICOM upper layer and message exchange, on top of pynetdicom.

pynetdicom negotiates, encodes the association's PDUs and keeps the state machine. Its two polling threads and
its buffering are left out: the thread that owns an association reads and writes the socket itself. So an idle
association costs nothing, a slow reader slows its writer, and no object has to fit in memory.
"""
