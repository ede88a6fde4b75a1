"""The quimb backend: Trotter gates on an MPO or a PEPO, and quimb's DMRG. It shares no tensor code with tn."""
