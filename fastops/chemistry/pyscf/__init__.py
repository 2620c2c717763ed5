"""From a PySCF mean field to arrays, and back. Only this folder imports PySCF."""
