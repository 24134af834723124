"""The fine-scale field u_H + ε·corrector on a window."""
