"""From a request to a figure in Python alone. It writes the folder `bell`, where it is run."""

import nmrplan

request = {
    "molecule": "chloroform",
    "spectrometer": "bruker-500",
    "preparation": [
        {"name": "bell", "start": "pseudo-pure", "gates": [["h", "H"], ["cx", "H", "C"]]}
    ],
}
nmrplan.plan(request, out="bell/queue", overwrite=True)
assert nmrplan.verify("bell/queue").ok

# A rehearsal. With a spectrometer, run the queue there and name its data instead.
nmrplan.simulate("bell/queue", out="bell/data", overwrite=True)

result = nmrplan.reconstruct("bell/queue", "bell/data")
print(result)

state = result.states[0]
print("<XX> =", state.paulis["XX"].expectation)
state.plot().savefig("bell/density-matrix.pdf")
