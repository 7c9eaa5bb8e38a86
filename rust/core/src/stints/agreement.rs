//! The choice of present stints, which all futures must share.

use super::expectation::Expectation;
use crate::{Result, Work};

/// How often all changes are tried, at most.
const PASSES: usize = 2;
/// A change is tried on this many futures first, and given up if its mean is [`HOPELESS`]
/// standard errors below zero.
const FIRST_FUTURES: usize = 8;
const HOPELESS: f64 = 2.5;
/// A stint is tried in the place of this many chosen ones at most.
const RIVALS: usize = 3;

/// The rows to ask for, the most valuable first. `now` has the present rows, with which each
/// future's rows begin; the futures come solved with those rows free.
pub fn agree(mut now: Expectation, futures: &mut [Expectation], work: &Work) -> Result<Vec<usize>> {
    let count = now.rows.len();
    let votes: Vec<usize> =
        (0..count).map(|row| futures.iter().filter(|future| future.has(row)).count()).collect();
    let mut wanted: Vec<usize> = (0..count).filter(|&row| votes[row] > 0).collect();
    wanted.sort_by_key(|&row| std::cmp::Reverse(votes[row]));
    for &row in wanted.iter().filter(|&&row| 2 * votes[row] > futures.len()) {
        if now.rows.cost(row) <= now.money {
            now.toggle(row);
        }
    }
    work.each(true, futures.iter_mut(), |future| {
        future.fix(count);
        let differing: Vec<usize> =
            (0..count).filter(|&row| future.has(row) != now.has(row)).collect();
        future.impose(&differing);
        future.sweep(2);
    })?;
    for _ in 0..PASSES {
        let mut changed = false;
        for &row in &wanted {
            for toggles in changes(&now, row) {
                if try_change(&mut now, futures, &toggles, work)? {
                    changed = true;
                    break;
                }
            }
        }
        if !changed {
            break;
        }
    }
    while let Some(idle) = (0..count).rfind(|&row| now.has(row) && now.margin(row) <= now.tiny) {
        now.toggle(idle);
    }
    let mut chosen: Vec<usize> = (0..count).filter(|&row| now.has(row)).collect();
    chosen.sort_by(|&a, &b| now.margin(b).total_cmp(&now.margin(a)));
    Ok(chosen)
}

/// The changes worth trying with `row`: to drop it, to add it, or to put it in another's place.
fn changes(now: &Expectation, row: usize) -> Vec<Vec<usize>> {
    if now.has(row) {
        return vec![vec![row]];
    }
    let affordable = now.rows.cost(row) <= now.money;
    let mut rivals =
        if affordable { now.rivals(row) } else { now.chosen.iter().map(|&r| r as usize).collect() };
    let overlap = |rival: usize| {
        let shared = |(piece, chance): (usize, f64)| {
            now.rows
                .entries(rival)
                .find(|entry| entry.0 == piece)
                .map_or(0.0, |entry| chance * entry.1)
        };
        now.rows.entries(row).map(shared).sum::<f64>()
    };
    rivals.sort_by(|&a, &b| {
        overlap(b).total_cmp(&overlap(a)).then(now.margin(a).total_cmp(&now.margin(b)))
    });
    let adding = (affordable && now.margin(row) > now.tiny).then(|| vec![row]);
    adding
        .into_iter()
        .chain(rivals.into_iter().take(RIVALS).map(|rival| vec![rival, row]))
        .collect()
}

/// Makes the change if it raises the futures' mean value.
fn try_change(
    now: &mut Expectation,
    futures: &mut [Expectation],
    toggles: &[usize],
    work: &Work,
) -> Result<bool> {
    now.commit();
    for &row in toggles {
        now.toggle(row);
    }
    let mut rises = vec![0.0; futures.len()];
    let (mut tried, mut better) = (0, now.money >= 0);
    while better && tried < futures.len() {
        let end = if tried == 0 { FIRST_FUTURES.min(futures.len()) } else { futures.len() };
        let batch = futures[tried..end].iter_mut().zip(&mut rises[tried..end]);
        work.each(tried > 0 || now.rows.len() > 1000, batch, |(future, rise)| {
            let before = future.value;
            future.impose(toggles);
            *rise = future.value - before;
        })?;
        tried = end;
        let mean = rises[..tried].iter().sum::<f64>() / tried as f64;
        let squares: f64 = rises[..tried].iter().map(|rise| (rise - mean) * (rise - mean)).sum();
        let doubt =
            if tried < futures.len() { HOPELESS * squares.sqrt() / tried as f64 } else { 0.0 };
        better = mean + doubt > now.tiny;
    }
    for set in futures[..tried].iter_mut().chain([now]) {
        if better { set.commit() } else { set.roll_back(0) }
    }
    Ok(better)
}
