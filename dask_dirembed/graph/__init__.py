"""From edge rows to CSR row blocks: ids, components, ordering and assembly."""
