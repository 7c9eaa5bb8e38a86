//! A contraction hierarchy (Geisberger, Sanders, Schultes and Delling, WEA 2008).
//!
//! Links are removed from the graph one at a time, the least important first. Where a cheapest
//! route passed the removed link, a shortcut between its neighbours takes its place. Every cheapest
//! route then has a form that first goes to ever more important links and then to ever less
//! important ones.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::costs::Direction::{Backward, Forward};
use super::costs::{CostLanes, LANES, LinkCosts, Ticks};
use super::graph::Link;
use crate::{Result, Work};

/// The most steps of a route that can make a shortcut needless.
const SEARCH_STEPS: usize = 3;
/// The priority of a link that needs as many shortcuts as it removes, in levels of depth.
const GROWTH_WEIGHT: f64 = 6.0;
/// Priorities are whole numbers, with this many units for each level of depth.
const PRIORITY_UNITS: f64 = 2.0;

/// A turn, or a route that replaces several turns, seen from one of its two ends.
#[derive(Debug, Clone, Copy)]
pub struct Shortcut {
    /// The link at the other end.
    pub link: Link,
    pub cost: Ticks,
    /// The index of the first link on the way there, among the neighbours of the link at this end.
    pub turn: u16,
}

/// The links in order of importance, each with its shortcuts to more important links.
pub struct Hierarchy {
    /// All the links, the least important first.
    pub order: Vec<Link>,
    /// For each direction and link, the shortcuts to or from links that come later in the order.
    pub shortcuts: [Vec<Vec<Shortcut>>; 2],
}

impl Hierarchy {
    /// Builds a hierarchy that holds every cheapest route that costs at most `limit`.
    pub fn new(costs: &LinkCosts, limit: Ticks, work: &Work) -> Result<Self> {
        let mut graph = Contraction::new(costs, limit);
        let mut queue = BinaryHeap::new();
        for link in (0..costs.link_count() as u32).map(Link) {
            queue.push(Reverse((graph.priority(link), link.0)));
        }
        let mut order = Vec::with_capacity(queue.len());
        // A priority is brought up to date only when its link comes to the front of the queue.
        while let Some(Reverse((_, link))) = queue.pop() {
            let priority = graph.priority(Link(link));
            if queue.peek().is_some_and(|&Reverse((next, _))| next < priority) {
                queue.push(Reverse((priority, link)));
            } else {
                work.check()?;
                graph.remove(Link(link));
                order.push(Link(link));
            }
        }
        Ok(Self { order, shortcuts: graph.shortcuts })
    }
}

/// The graph of the links that aren't removed yet.
struct Contraction {
    limit: Ticks,
    shortcuts: [Vec<Vec<Shortcut>>; 2],
    /// For each link, the length of the longest chain of removed links below it.
    depth: Vec<u32>,
    /// The result of `find_needed`: the two ends and the cost of each shortcut.
    needed: Vec<(Link, Link, Ticks)>,
    /// For each link, the lowest cost from each source that the current search has found.
    lowest_costs: Vec<CostLanes>,
    is_reached: Vec<bool>,
    reached: Vec<Link>,
}

impl Contraction {
    fn new(costs: &LinkCosts, limit: Ticks) -> Self {
        let count = costs.link_count();
        let shortcuts = [Forward, Backward].map(|direction| {
            let of_link = |link: Link| {
                let shortcut = |(&other, turn): (&u32, u16)| {
                    let cost = match direction {
                        Forward => costs.turn_cost(link, Link(other)),
                        Backward => costs.turn_cost(Link(other), link),
                    };
                    Shortcut { link: Link(other), cost, turn }
                };
                let turns = costs.neighbours(direction, link).iter().zip(0..).map(shortcut);
                turns.filter(|turn| turn.link != link && turn.cost <= limit).collect()
            };
            (0..count as u32).map(Link).map(of_link).collect()
        });
        Self {
            limit,
            shortcuts,
            depth: vec![0; count],
            needed: Vec::new(),
            lowest_costs: vec![CostLanes::UNREACHABLE; count],
            is_reached: vec![false; count],
            reached: Vec::new(),
        }
    }

    /// The priority of a link. A link with a low priority is removed early.
    fn priority(&mut self, link: Link) -> u32 {
        self.find_needed(link);
        let removed: usize = self.shortcuts.iter().map(|lists| lists[link.index()].len()).sum();
        let growth = self.needed.len() as f64 / removed.max(1) as f64;
        (PRIORITY_UNITS * (GROWTH_WEIGHT * growth + f64::from(self.depth[link.index()]))) as u32
    }

    /// Takes the link whose priority was found last out of the graph, and adds the shortcuts that
    /// it needs. Its own lists of shortcuts stay as they are from then on.
    fn remove(&mut self, link: Link) {
        for &(from, to, cost) in &self.needed {
            for (direction, near, far) in [(Forward, from, to), (Backward, to, from)] {
                let list = &mut self.shortcuts[direction as usize][near.index()];
                let to_removed = list.iter().find(|shortcut| shortcut.link == link);
                let turn = to_removed.expect("both ends list a shortcut").turn;
                list.retain(|dearer| dearer.link != far);
                list.push(Shortcut { link: far, cost, turn });
            }
        }
        let [forward, backward] = &mut self.shortcuts;
        detach(link, &forward[link.index()], backward);
        detach(link, &backward[link.index()], forward);
        for neighbour in forward[link.index()].iter().chain(&backward[link.index()]) {
            let depth = self.depth[link.index()] + 1;
            let neighbour = neighbour.link.index();
            self.depth[neighbour] = self.depth[neighbour].max(depth);
        }
    }

    /// Finds the shortcuts that removing `link` would need: those for which no other route of a few
    /// steps is as cheap. A shortcut that a longer search would have avoided does no harm.
    fn find_needed(&mut self, link: Link) {
        let [forward, backward] = &self.shortcuts;
        self.needed.clear();
        for sources in backward[link.index()].chunks(LANES) {
            for (lane, source) in sources.iter().enumerate() {
                self.lowest_costs[source.link.index()].0[lane] = 0;
                self.is_reached[source.link.index()] = true;
                self.reached.push(source.link);
            }
            // A breadth-first search from all the sources at once takes every step but the last.
            let mut expanded = 0;
            for _ in 1..SEARCH_STEPS {
                for index in
                    std::mem::replace(&mut expanded, self.reached.len())..self.reached.len()
                {
                    let from = self.reached[index].index();
                    let costs = self.lowest_costs[from];
                    for next in forward[from].iter().filter(|next| next.link != link) {
                        self.lowest_costs[next.link.index()].relax(&costs, next.cost);
                        if !std::mem::replace(&mut self.is_reached[next.link.index()], true) {
                            self.reached.push(next.link);
                        }
                    }
                }
            }
            for target in &forward[link.index()] {
                let mut other_route = self.lowest_costs[target.link.index()];
                for last in &backward[target.link.index()] {
                    other_route.relax(&self.lowest_costs[last.link.index()], last.cost);
                }
                for (source, other_cost) in sources.iter().zip(other_route.0) {
                    let cost = source.cost.saturating_add(target.cost);
                    if cost <= self.limit && cost < other_cost {
                        self.needed.push((source.link, target.link, cost));
                    }
                }
            }
            for reached in self.reached.drain(..) {
                self.lowest_costs[reached.index()] = CostLanes::UNREACHABLE;
                self.is_reached[reached.index()] = false;
            }
        }
    }
}

/// Takes `link` out of the lists of its neighbours.
fn detach(link: Link, neighbours: &[Shortcut], lists: &mut [Vec<Shortcut>]) {
    for neighbour in neighbours {
        lists[neighbour.link.index()].retain(|shortcut| shortcut.link != link);
    }
}
