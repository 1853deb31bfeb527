"""Run by GNU Radio's own Python: a file of complex64, over and over, into the real ZMQ PUB sink."""

import sys

import numpy as np
import pmt
from gnuradio import blocks, gr, zeromq

path, address, length, tagged, key = (
    sys.argv[1],
    sys.argv[2],
    int(sys.argv[3]),
    sys.argv[4] == "tags",
    sys.argv[5],
)
values = [
    pmt.make_tuple(pmt.from_uint64(2**40), pmt.from_double(0.5)),  # as a USRP's rx_time
    pmt.to_pmt({"gain": 3, "name": "x", "on": True, "big": 2**40, "z": 1j, "none": None}),
    pmt.make_vector(2, pmt.PMT_F),
    *(pmt.to_pmt(np.arange(3).astype(kind)) for kind in ("u1", "i2", "i4", "f4", "f8", "c8", "c16")),
]
tags = [
    gr.python_to_tag({"offset": 7 * k, "key": pmt.intern("k"), "value": v, "srcid": pmt.PMT_F})
    for k, v in enumerate(values)
]
graph, item = gr.top_block(), gr.sizeof_gr_complex
source = blocks.vector_source_c(np.fromfile(path, np.complex64).tolist(), True, length, tags)
sink = zeromq.pub_sink(item, length, address, 100, tagged, -1, key)
graph.connect(source, blocks.throttle(item * length, 40_000 / length), sink)
graph.run(1001)  # at most this many items a message, which is no whole number of snapshots
