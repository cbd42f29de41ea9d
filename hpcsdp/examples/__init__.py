"""Small problems with known answers.

quartic.json     maximise -12u with 1 + x⁴ + u(12x² + x⁴) ≥ 0 for x ≥ 0.
                 The optimum is 12(1 + √145)/(73 + √145) = 1.8402657631…
two_blocks.json  maximise -12u + v, with also [[1 + x², vx], [vx, 2 + 2x²]] ⪰ 0.
                 The optimum is that of quartic.json plus 2√2: 4.6686928878…

o_n_mixed.yaml, o2_phi_s_t.yaml and cubic.yaml are models whose equations are derived from their groups.
modular.py is the spinless modular bootstrap, with its own family of blocks.
beyond_cft.py has packing bounds, an EFT positivity region and the quartic oscillator.

ising_43_shape.yaml is the shape of a large problem, for `hpcsdp plan --config`.

ising_island.json has the traced Ising islands of the README, for `hpcsdp.load_island`.
ising_extents.json has their extents up to Λ = 43.
ising_island_journal.jsonl is the journal of both, from which `hpcsdp island` can go on to a higher Λ.

tour.ipynb is a notebook that goes from a toy problem to a plotted bound.
"""
