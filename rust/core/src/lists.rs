//! Many short lists of indices in one allocation.

use std::ops::{Index, Range};

use crate::Result;
use crate::error::require;

/// Lists of indices, stored as the rows of a compressed sparse matrix are.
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

impl Lists {
    /// List `i` is `items[starts[i]..starts[i + 1]]`.
    ///
    /// # Errors
    /// If `starts` doesn't cut up `items`, or an item isn't below `limit`.
    pub fn new(starts: &[i64], items: &[i64], limit: usize) -> Result<Self> {
        let cuts = starts.first() == Some(&0) && starts.last() == Some(&(items.len() as i64));
        require(cuts && starts.is_sorted(), "the row starts don't fit the entries")?;
        require(items.len().max(limit) < u32::MAX as usize, "there are too many entries")?;
        let known = items.iter().all(|item| (0..limit as i64).contains(item));
        require(known, "an index is out of range")?;
        let narrow = |wide: &[i64]| wide.iter().map(|&index| index as u32).collect();
        Ok(Self { starts: narrow(starts), items: narrow(items) })
    }

    /// For each row of a row-major table, the columns that are true.
    #[must_use]
    pub fn of_table(table: &[bool], rows: usize) -> Self {
        let width = table.len().checked_div(rows).unwrap_or(0);
        let mut lists = Self::default();
        for row in 0..rows {
            lists.push((0..width as u32).filter(|&col| table[row * width + col as usize]));
        }
        lists
    }

    /// `count` lists from (list, item) pairs, each keeping the pairs' order.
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

    /// For each item below `count`, the lists that hold it.
    pub(crate) fn transposed(&self, count: usize) -> Self {
        let pairs = |list: usize| self[list].iter().map(move |&item| (item, list as u32));
        Self::group(count, (0..self.len()).flat_map(pairs))
    }

    /// Numbers the items that occur from 0, in their order, and returns their old numbers.
    pub(crate) fn renumber(&mut self) -> Vec<u32> {
        let mut old = self.items.clone();
        old.sort_unstable();
        old.dedup();
        for item in &mut self.items {
            *item = old.partition_point(|other| other < item) as u32;
        }
        old
    }

    pub(crate) fn push(&mut self, list: impl IntoIterator<Item = u32>) {
        self.items.extend(list);
        self.starts.push(self.items.len() as u32);
    }

    pub(crate) fn len(&self) -> usize {
        self.starts.len() - 1
    }

    /// Where a list lies among all items, for arrays that run parallel to them.
    pub(crate) fn span(&self, list: usize) -> Range<usize> {
        self.starts[list] as usize..self.starts[list + 1] as usize
    }

    /// How many items the first `lists` have.
    pub(crate) fn items_before(&self, lists: usize) -> usize {
        self.starts[lists] as usize
    }

    pub(crate) fn items(&self) -> &[u32] {
        &self.items
    }
}

impl Index<usize> for Lists {
    type Output = [u32];

    fn index(&self, list: usize) -> &[u32] {
        &self.items[self.span(list)]
    }
}

/// Lists whose items each have a chance: the rows of a sparse matrix.
pub(crate) struct Matrix {
    pub lists: Lists,
    pub chances: Vec<f64>,
}

impl Matrix {
    /// The columns of the matrix that has these rows and `count` columns.
    pub fn columns_of(rows: &Lists, chances: &[f64], count: usize) -> Self {
        let lists = rows.transposed(count);
        let (mut next, mut moved) = (lists.starts.clone(), vec![0.0; chances.len()]);
        for (&column, &chance) in rows.items.iter().zip(chances) {
            moved[next[column as usize] as usize] = chance;
            next[column as usize] += 1;
        }
        Self { lists, chances: moved }
    }

    #[inline]
    pub fn chances_of(&self, list: usize) -> &[f64] {
        &self.chances[self.lists.span(list)]
    }

    #[inline]
    pub fn entries(&self, list: usize) -> impl Iterator<Item = (usize, f64)> {
        self.lists[list].iter().zip(self.chances_of(list)).map(|(&item, &p)| (item as usize, p))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn transposing_lists_the_holders_of_each_item() {
        let holders = Lists::new(&[0, 2, 2, 3], &[0, 2, 2], 3).unwrap().transposed(3);
        assert_eq!([&holders[0], &holders[1], &holders[2]], [&[0][..], &[], &[0, 2]]);
    }

    #[test]
    fn malformed_rows_are_refused() {
        assert!(Lists::new(&[0, 2], &[0], 1).is_err());
        assert!(Lists::new(&[0, 2, 1], &[0], 1).is_err());
        assert!(Lists::new(&[0, 1], &[1], 1).is_err());
        assert!(Lists::new(&[], &[], 1).is_err());
    }
}
