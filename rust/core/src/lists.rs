//! Many short lists of indices, stored in one allocation.

use std::ops::{Index, Range};

use crate::Result;
use crate::error::{require, require_indices};

/// Lists of indices in compressed sparse row (CSR) form. `lists[i]` is the `i`th list.
#[derive(Debug, Clone)]
pub struct Lists {
    starts: Vec<u32>,
    items: Vec<u32>,
}

impl Default for Lists {
    fn default() -> Self {
        Self { starts: vec![0], items: Vec::new() }
    }
}

/// Requires `starts` to divide `count` items into consecutive lists.
pub(crate) fn require_starts(starts: &[i64], count: usize) -> Result<()> {
    let has_ends = starts.first() == Some(&0) && starts.last() == Some(&(count as i64));
    require(has_ends && starts.is_sorted(), "starts must ascend from 0 to the number of entries")
}

impl Lists {
    /// Makes list `i` from `items[starts[i]..starts[i + 1]]`.
    ///
    /// # Errors
    /// If `starts` does not ascend from 0 to `items.len()`, or an item is not in `0..limit`.
    pub fn new(starts: &[i64], items: &[i64], limit: usize) -> Result<Self> {
        require_starts(starts, items.len())?;
        require(items.len().max(limit) < u32::MAX as usize, "there are too many entries")?;
        require_indices(items, limit, "an index is out of range")?;
        let narrow = |wide: &[i64]| wide.iter().map(|&index| index as u32).collect();
        Ok(Self { starts: narrow(starts), items: narrow(items) })
    }

    /// Lists the columns that are true in each row of a row-major table.
    #[must_use]
    pub fn from_mask(table: &[bool], rows: usize) -> Self {
        let width = table.len().checked_div(rows).unwrap_or(0);
        let mut lists = Self::default();
        for row in 0..rows {
            lists.push((0..width as u32).filter(|&col| table[row * width + col as usize]));
        }
        lists
    }

    /// Makes `count` lists from (list, item) pairs by counting sort. Items keep their order.
    pub(crate) fn group(count: usize, pairs: impl Iterator<Item = (u32, u32)> + Clone) -> Self {
        let mut starts = vec![0; count + 2];
        pairs.clone().for_each(|(list, _)| starts[list as usize + 2] += 1);
        for list in 2..starts.len() {
            starts[list] += starts[list - 1];
        }
        let mut items = vec![0; starts[count + 1] as usize];
        pairs.for_each(|(list, item)| {
            let next = &mut starts[list as usize + 1];
            items[*next as usize] = item;
            *next += 1;
        });
        starts.pop();
        Self { starts, items }
    }

    /// For each key below `count`, lists the positions in `keys` that hold that key.
    pub(crate) fn positions_by_key(count: usize, keys: &[u32]) -> Self {
        Self::group(count, keys.iter().copied().zip(0..))
    }

    /// For each item below `count`, lists the lists that hold that item.
    pub(crate) fn transposed(&self, count: usize) -> Self {
        let pairs = |list: usize| self[list].iter().map(move |&item| (item, list as u32));
        Self::group(count, (0..self.len()).flat_map(pairs))
    }

    /// Renumbers the distinct items from 0, keeping their order, and returns their old numbers.
    pub(crate) fn renumber(&mut self) -> Vec<u32> {
        let mut old = self.items.clone();
        old.sort_unstable();
        old.dedup();
        for item in &mut self.items {
            *item = old.partition_point(|other| other < item) as u32;
        }
        old
    }

    /// The starts and the items, as in [`Self::new`].
    #[must_use]
    pub fn into_parts(self) -> (Vec<u32>, Vec<u32>) {
        (self.starts, self.items)
    }

    pub(crate) fn push(&mut self, list: impl IntoIterator<Item = u32>) {
        self.items.extend(list);
        self.starts.push(self.items.len() as u32);
    }

    pub(crate) fn len(&self) -> usize {
        self.starts.len() - 1
    }

    /// The positions of a list in [`Self::items`], and in any array that is parallel to the items.
    pub(crate) fn span(&self, list: usize) -> Range<usize> {
        self.starts[list] as usize..self.starts[list + 1] as usize
    }

    /// The position in [`Self::items`] at which each list starts, followed by the number of items.
    pub(crate) fn starts(&self) -> &[u32] {
        &self.starts
    }

    /// The items of all the lists, one list after another.
    pub(crate) fn items(&self) -> &[u32] {
        &self.items
    }

    /// One more than the largest item, or 0 if there are no items.
    pub(crate) fn item_limit(&self) -> usize {
        self.items.iter().max().map_or(0, |&item| item as usize + 1)
    }
}

impl Index<usize> for Lists {
    type Output = [u32];

    fn index(&self, list: usize) -> &[u32] {
        &self.items[self.span(list)]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn transposing_gives_the_lists_that_hold_each_item() {
        let lists = Lists::new(&[0, 2, 2, 3], &[0, 2, 2], 3).unwrap().transposed(3);
        assert_eq!([&lists[0], &lists[1], &lists[2]], [&[0][..], &[], &[0, 2]]);
    }

    #[test]
    fn malformed_lists_are_rejected() {
        assert!(Lists::new(&[0, 2], &[0], 1).is_err());
        assert!(Lists::new(&[0, 2, 1], &[0], 1).is_err());
        assert!(Lists::new(&[0, 1], &[1], 1).is_err());
        assert!(Lists::new(&[], &[], 1).is_err());
    }
}
