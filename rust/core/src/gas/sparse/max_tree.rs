//! A segment tree for range maximum queries on numbers that keep changing.

use std::ops::Range;

use crate::simd::larger;

/// A binary tree in which each node holds the larger of its two children. No leaf may be negative.
pub struct MaxTree {
    /// The root is node 1, and the children of node `i` are nodes `2 * i` and `2 * i + 1`.
    nodes: Vec<f64>,
    first_leaf: usize,
}

impl MaxTree {
    pub fn new(leaves: impl ExactSizeIterator<Item = f64>) -> Self {
        let first_leaf = leaves.len().next_power_of_two();
        let mut nodes = vec![0.0; 2 * first_leaf];
        nodes[first_leaf..].iter_mut().zip(leaves).for_each(|(node, leaf)| *node = leaf);
        for node in (1..first_leaf).rev() {
            nodes[node] = larger(nodes[2 * node], nodes[2 * node + 1]);
        }
        Self { nodes, first_leaf }
    }

    pub fn get(&self, leaf: usize) -> f64 {
        self.nodes[self.first_leaf + leaf]
    }

    pub fn set(&mut self, leaf: usize, mut number: f64) {
        let mut node = self.first_leaf + leaf;
        while node > 0 && std::mem::replace(&mut self.nodes[node], number) != number {
            number = larger(number, self.nodes[node ^ 1]);
            node /= 2;
        }
    }

    /// The largest of these leaves, or 0 if the range is empty.
    pub fn max(&self, leaves: Range<usize>) -> f64 {
        let (mut from, mut to) = (self.first_leaf + leaves.start, self.first_leaf + leaves.end);
        let mut max = 0.0;
        while from < to {
            max = larger(max, larger(self.nodes[from], self.nodes[to - 1]));
            (from, to) = (from.div_ceil(2), to / 2);
        }
        max
    }

    /// The first of these leaves that is at least `min`.
    pub fn first_at_least(&self, leaves: Range<usize>, min: f64) -> Option<usize> {
        if leaves.is_empty() {
            return None;
        }
        let mut node = self.first_leaf + leaves.start;
        while self.nodes[node] < min {
            node += 1;
            node >>= node.trailing_zeros();
            if node == 1 {
                return None;
            }
        }
        while node < self.first_leaf {
            node = 2 * node + usize::from(self.nodes[2 * node] < min);
        }
        Some(node - self.first_leaf).filter(|&leaf| leaf < leaves.end)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn queries_on_every_range_agree_with_a_linear_scan() {
        let mut numbers: Vec<f64> = (0..13).map(|n| f64::from(n * 7 % 5)).collect();
        let mut tree = MaxTree::new(numbers.iter().copied());
        for (leaf, number) in [(0, 9.0), (12, 6.0), (0, 0.0), (7, 1.0)] {
            tree.set(leaf, number);
            numbers[leaf] = number;
            for range in (0..=13).flat_map(|to| (0..=to).map(move |from| from..to)) {
                let max = numbers[range.clone()].iter().copied().fold(0.0, larger);
                assert_eq!(tree.max(range.clone()), max);
                let first = range.clone().find(|&leaf| numbers[leaf] >= 4.0);
                assert_eq!(tree.first_at_least(range, 4.0), first);
            }
        }
    }
}
