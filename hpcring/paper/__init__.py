"""The figures of Liang et al., and their claims held against measurements. See docs/paper.md."""
