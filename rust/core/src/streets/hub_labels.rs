//! Precomputed cheapest routes, as hub labels.
//!
//! Each link has a forward label, which lists some links ("hubs") with the cost of reaching them,
//! and a backward label, which lists hubs with the cost of coming from them. The cheapest route
//! between two links passes a hub that is in the forward label of the first and in the backward
//! label of the second, so its cost is found by reading two short lists.
//!
//! The labels are built from a contraction hierarchy, the most important link first (Abraham,
//! Delling, Goldberg and Werneck, "Hierarchical Hub Labelings for Shortest Paths", ESA 2012). They
//! hold only routes up to a given cost, which keeps their size in line with the network's.

use super::costs::Direction::{self, Backward, Forward};
use super::costs::{CostLanes, LinkCosts, Ticks, UNREACHABLE};
use super::graph::Link;
use super::hierarchy::{Hierarchy, Shortcut};
use crate::{Result, Work};

/// One entry from each of the first cache lines of a label.
const PREFETCHED_ENTRIES: [usize; 4] = [0, 8, 16, 24];

/// A hub in a label.
#[derive(Debug, Clone, Copy)]
struct Entry {
    hub: Link,
    cost: Ticks,
    /// The index, among the neighbours of the label's link, of the first link towards the hub.
    turn: u16,
}

/// The labels of all links. Each label is sorted by cost and then by hub.
pub struct HubLabels {
    labels: [Vec<Box<[Entry]>>; 2],
}

impl HubLabels {
    /// Builds labels that hold every cheapest route that costs at most `limit`.
    pub fn new(costs: &LinkCosts, limit: Ticks, work: &Work) -> Result<Self> {
        let hierarchy = Hierarchy::new(costs, limit, work)?;
        let count = costs.link_count();
        let mut labels =
            Self { labels: [vec![Box::default(); count], vec![Box::default(); count]] };
        let cheapest = vec![(UNREACHABLE, 0); count];
        let mut builder = LabelBuilder { limit, cheapest, hubs: Vec::new(), label: Vec::new() };
        for &link in hierarchy.order.iter().rev() {
            work.check()?;
            for direction in [Forward, Backward] {
                let shortcuts = &hierarchy.shortcuts[direction as usize][link.index()];
                let label = builder.build(&labels, direction, link, shortcuts);
                labels.labels[direction as usize][link.index()] = label;
            }
        }
        Ok(labels)
    }

    /// Starts loading the beginnings of some labels into the processor's cache. A query would wait
    /// for them one after the other, whereas these loads overlap.
    pub fn prefetch(&self, direction: Direction, links: impl Iterator<Item = Link>) {
        let labels = links.map(|link| &self.labels[direction as usize][link.index()]);
        let costs = labels.flat_map(|label| {
            PREFETCHED_ENTRIES.map(|index| label[index.min(label.len() - 1)].cost)
        });
        std::hint::black_box(costs.fold(0, Ticks::max));
    }

    /// The entries of a label that cost at most `limit`.
    fn label(
        &self,
        direction: Direction,
        link: Link,
        limit: Ticks,
    ) -> impl Iterator<Item = &Entry> {
        let label = &self.labels[direction as usize][link.index()];
        label.iter().take_while(move |entry| entry.cost <= limit)
    }

    /// Appends the links after `link` on the way to the hub of `entry`, including the hub.
    fn walk_to_hub(
        &self,
        costs: &LinkCosts,
        direction: Direction,
        (mut link, mut entry): (Link, Entry),
        route: &mut Vec<Link>,
    ) {
        while link != entry.hub {
            link = Link(costs.neighbours(direction, link)[entry.turn as usize]);
            route.push(link);
            let label = &self.labels[direction as usize][link.index()];
            let same_hub = label.iter().find(|other| other.hub == entry.hub);
            entry = *same_hub.expect("every link on the way to a hub has it in its label");
        }
    }
}

/// One thread's working memory for route queries. Every query leaves it as it was.
pub struct RouteTable {
    /// For each hub, the cost of reaching it from each source.
    to_hub: Vec<CostLanes>,
    /// The hubs whose rows are in use.
    used_hubs: Vec<Link>,
}

impl RouteTable {
    pub fn new(link_count: usize) -> Self {
        Self { to_hub: vec![CostLanes::UNREACHABLE; link_count], used_hubs: Vec::new() }
    }

    /// Makes `link` the source number `lane`, for routes that cost at most `limit`.
    pub fn add_source(&mut self, labels: &HubLabels, lane: usize, link: Link, limit: Ticks) {
        for entry in labels.label(Forward, link, limit) {
            self.to_hub[entry.hub.index()].0[lane] = entry.cost;
            self.used_hubs.push(entry.hub);
        }
    }

    pub fn clear_sources(&mut self) {
        for hub in self.used_hubs.drain(..) {
            self.to_hub[hub.index()] = CostLanes::UNREACHABLE;
        }
    }

    /// The cost from the start of each source to the start of `target`. A cost is exact if it is
    /// at most `limit` and the source's own limit. Otherwise it may be too high.
    pub fn costs_to(&self, labels: &HubLabels, target: Link, limit: Ticks) -> CostLanes {
        let mut cheapest = CostLanes::UNREACHABLE;
        for entry in labels.label(Backward, target, limit) {
            cheapest.relax(&self.to_hub[entry.hub.index()], entry.cost);
        }
        cheapest
    }

    /// Fills `route` with the links of the route from `source` to `target`, both included, for
    /// which `costs_to` gave `cost`.
    pub fn route(
        &mut self,
        labels: &HubLabels,
        costs: &LinkCosts,
        [source, target]: [Link; 2],
        cost: Ticks,
        route: &mut Vec<Link>,
    ) {
        self.add_source(labels, 0, source, cost);
        let from_hub = *labels
            .label(Backward, target, cost)
            .find(|entry| self.to_hub[entry.hub.index()].0[0] == cost - entry.cost)
            .expect("a route with this cost was found through some hub");
        self.clear_sources();
        let to_hub = *labels
            .label(Forward, source, cost)
            .find(|entry| entry.hub == from_hub.hub)
            .expect("the hub is in the source's label");
        route.clear();
        route.push(source);
        labels.walk_to_hub(costs, Forward, (source, to_hub), route);
        // The second half is found from the target backwards, and it ends with the hub again.
        let first_half = route.len();
        route.push(target);
        labels.walk_to_hub(costs, Backward, (target, from_hub), route);
        route.pop();
        route[first_half..].reverse();
    }
}

/// Working memory for building one label after another.
struct LabelBuilder {
    limit: Ticks,
    /// For each hub, the cost and the first turn of the cheapest route that has been found.
    cheapest: Vec<(Ticks, u16)>,
    hubs: Vec<Link>,
    label: Vec<Entry>,
}

impl LabelBuilder {
    /// The label of a link, from the labels of the more important links that its shortcuts reach.
    fn build(
        &mut self,
        labels: &HubLabels,
        direction: Direction,
        link: Link,
        shortcuts: &[Shortcut],
    ) -> Box<[Entry]> {
        for shortcut in shortcuts {
            for entry in labels.label(direction, shortcut.link, self.limit - shortcut.cost) {
                let cheapest = &mut self.cheapest[entry.hub.index()];
                if cheapest.0 == UNREACHABLE {
                    self.hubs.push(entry.hub);
                }
                *cheapest = (*cheapest).min((shortcut.cost + entry.cost, shortcut.turn));
            }
        }
        self.label.clear();
        self.label.push(Entry { hub: link, cost: 0, turn: 0 });
        for &hub in &self.hubs {
            // A hub is left out if a route to it through a more important hub is as cheap. The
            // first entry of its own label is the hub itself.
            let (cost, turn) = self.cheapest[hub.index()];
            let mut others = labels.label(direction.opposite(), hub, cost).skip(1);
            if !others.any(|other| self.cheapest[other.hub.index()].0 <= cost - other.cost) {
                self.label.push(Entry { hub, cost, turn });
            }
        }
        for hub in self.hubs.drain(..) {
            self.cheapest[hub.index()].0 = UNREACHABLE;
        }
        self.label.sort_unstable_by_key(|entry| (entry.cost as u64) << 32 | u64::from(entry.hub.0));
        self.label.as_slice().into()
    }
}
