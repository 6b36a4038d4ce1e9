//! One run: its hosts, the loop that delivers to them, and its three phases.

use baton_proto::control::{Message, Millis};
use baton_proto::ids::Process;
use baton_sentinel::failover::{self, Durability, Record, Settings};

use crate::agenda::{Agenda, DriftingClock, MS, Micros};
use crate::consensus::Consensus;
use crate::faults::Remedy;
use crate::ledger::Ledger;
use crate::network::{LinkId, Network};
use crate::node::Node;
use crate::oracle::Oracle;
use crate::replication::Packet;
use crate::sentinel::Sentinel;
use crate::{Breach, Options, Tally};

const CONVERGENCE_LIMIT: Micros = 30_000 * MS;
/// How long a calm group may stand still before the operator thinks of forcing a failover.
const OPERATOR_PATIENCE: Micros = 4_000 * MS;
const CHECK_PERIOD: Micros = 200 * MS;

/// Nodes come first, then sentinels.
pub(crate) type HostId = usize;

#[derive(Default)]
pub(crate) struct Host {
    /// Counts starts and exits, so that nothing meant for one process reaches the next.
    pub(crate) run: u32,
    pub(crate) is_up: bool,
    pub(crate) is_frozen: bool,
    pub(crate) clock: DriftingClock,
    /// When the earliest `Input::Wake` on the agenda is due.
    wake: Option<Micros>,
}

/// What happens to one process.
pub(crate) enum Input {
    Wake,
    Control(LinkId, Message),
    Closed {
        link: LinkId,
        refused: bool,
    },
    Replication(Packet),
    NextAction,
    /// The sentinel reads its place among the others anew.
    Roster,
    Warden(failover::Event),
}

pub(crate) enum Happening {
    At { host: HostId, run: u32, input: Input },
    Clients,
    Fault,
    Remedy(Remedy),
    Election,
    Swap { from: HostId, run: u32, revision: u64, record: Box<Record> },
}

pub(crate) struct World {
    pub(crate) options: Options,
    pub(crate) random: fastrand::Rng,
    pub(crate) now: Micros,
    agenda: Agenda<Happening>,
    /// What waits for a thaw, or for a cut to heal.
    parked: Vec<Happening>,
    pub(crate) hosts: Vec<Host>,
    pub(crate) nodes: Vec<Node>,
    pub(crate) sentinels: Vec<Sentinel>,
    pub(crate) network: Network,
    pub(crate) consensus: Consensus,
    pub(crate) ledger: Ledger,
    pub(crate) oracle: Oracle,
    pub(crate) is_stormy: bool,
    /// In a storm, leases never run out where they are checked. Reads may then be stale, but no
    /// acknowledged write may be lost.
    pub(crate) has_broken_clocks: bool,
    pub(crate) tally: Tally,
    breach: Option<(Breach, String)>,
}

/// Prints a line of the trace, if there is one.
macro_rules! trace {
    ($world:expr, $($words:tt)*) => {
        if $world.options.trace {
            println!("{:>10.3}  {}", $world.now as f64 / 1e3, format_args!($($words)*));
        }
    };
}
pub(crate) use trace;

impl World {
    pub(crate) fn new(seed: u64, options: Options) -> Self {
        let mut random = fastrand::Rng::with_seed(seed);
        let nodes = Node::group(&mut random);
        let sentinel_count = [1, 2, 3, 3, 3, 3, 4, 5][random.usize(..8)];
        let settings = Settings {
            down_after: [500, 1_000][random.usize(..2)],
            lease: [250, 250, 400][random.usize(..3)],
            durability: if random.u8(..4) == 0 { Durability::Async } else { Durability::Sync },
            failover_timeout: 3_000,
            ..Settings::new(random.u32(1..=sentinel_count / 2 + 1))
        };
        let sentinels: Vec<_> =
            (0..sentinel_count).map(|_| Sentinel::new(random.u64(..))).collect();
        let host_count = nodes.len() + sentinels.len();
        Self {
            options,
            has_broken_clocks: random.u8(..6) == 0,
            random,
            now: 0,
            agenda: Agenda::new(),
            parked: Vec::new(),
            hosts: (0..host_count).map(|_| Host::default()).collect(),
            network: Network::new(host_count),
            consensus: Consensus::new(Record::new(nodes[0].address.clone(), settings), &sentinels),
            nodes,
            sentinels,
            ledger: Ledger::new(),
            oracle: Oracle::default(),
            is_stormy: false,
            tally: Tally::default(),
            breach: None,
        }
    }

    pub(crate) fn run(mut self) -> Result<Tally, (Breach, String)> {
        (0..self.hosts.len()).for_each(|host| self.start(host));
        self.converge()?;

        self.is_stormy = true;
        self.after(0, Happening::Clients);
        self.after(100 * MS, Happening::Fault);
        let storm = self.random.u64(1_000..5_000) * MS;
        self.pass(storm)?;
        self.calm_down();
        self.converge()?;

        trace!(self, "every sentinel stops");
        self.sentinel_hosts().for_each(|host| self.crash(host));
        self.oracle.must_serve = true;
        self.pass(2 * self.consensus.record.settings.lease * MS)?;
        Ok(self.tally)
    }

    fn converge(&mut self) -> Result<(), (Breach, String)> {
        let (began, mut was_settled) = (self.now, false);
        loop {
            self.pass(CHECK_PERIOD)?;
            match self.unsettled() {
                None if was_settled => return Ok(()),
                Some(why) if self.now > began + CONVERGENCE_LIMIT => {
                    let awaited = self.waiting_for().unwrap_or_default();
                    return Err((Breach::NoConvergence, format!("{why}; {awaited}")));
                }
                Some(_) if self.now > began + OPERATOR_PATIENCE && self.force_is_justified() => {
                    self.force();
                    was_settled = false;
                }
                why => was_settled = why.is_none(),
            }
        }
    }

    fn pass(&mut self, span: Micros) -> Result<(), (Breach, String)> {
        let end = self.now + span;
        while let Some((at, happening)) = self.agenda.take(end) {
            self.now = at;
            self.tally.events += 1;
            self.dispatch(happening);
            if let Some(breach) = self.breach.take() {
                return Err(breach);
            }
        }
        self.now = end;
        Ok(())
    }

    fn dispatch(&mut self, happening: Happening) {
        match happening {
            Happening::At { host, run, .. } if self.hosts[host].run != run => {}
            Happening::At { host, .. } if self.hosts[host].is_frozen => self.parked.push(happening),
            Happening::At { host, input, .. } => {
                if matches!(input, Input::Wake) {
                    self.hosts[host].wake.take_if(|&mut due| due <= self.now);
                }
                if host < self.nodes.len() {
                    self.node_input(host, input);
                } else {
                    self.sentinel_input(host, input);
                }
            }
            Happening::Clients => self.serve_clients(),
            Happening::Fault => self.strike(),
            Happening::Remedy(remedy) => self.remedy(remedy),
            Happening::Election => self.elect(),
            Happening::Swap { from, run, revision, record } => {
                self.swap(from, run, revision, *record)
            }
        }
    }

    pub(crate) fn after(&mut self, delay: Micros, happening: Happening) {
        self.agenda.add(self.now + delay, happening);
    }

    /// Has `input` reach the process that now runs on `host`, if it lives that long.
    pub(crate) fn tell(&mut self, host: HostId, delay: Micros, input: Input) {
        if self.hosts[host].is_up {
            self.after(delay, Happening::At { host, run: self.hosts[host].run, input });
        }
    }

    pub(crate) fn park(&mut self, host: HostId, input: Input) {
        self.parked.push(Happening::At { host, run: self.hosts[host].run, input });
    }

    pub(crate) fn unpark(&mut self) {
        for happening in std::mem::take(&mut self.parked) {
            let delay = self.delay();
            self.after(delay, happening);
        }
    }

    pub(crate) fn set_alarm(&mut self, host: HostId, reading: Millis) {
        let due = self.hosts[host].clock.when(reading).max(self.now);
        if due != Micros::MAX && self.hosts[host].wake.is_none_or(|set| due < set) {
            self.hosts[host].wake = Some(due);
            self.tell(host, due - self.now, Input::Wake);
        }
    }

    pub(crate) fn reading(&self, host: HostId) -> Millis {
        self.hosts[host].clock.read(self.now)
    }

    pub(crate) fn sentinel_hosts(&self) -> std::ops::Range<HostId> {
        self.nodes.len()..self.hosts.len()
    }

    /// Which of the sentinels runs on `host`.
    pub(crate) fn seat(&self, host: HostId) -> usize {
        host - self.nodes.len()
    }

    pub(crate) fn host_of(&self, process: Process) -> Option<HostId> {
        self.nodes.iter().position(|node| node.is(process))
    }

    pub(crate) fn is_running(&self, host: HostId) -> bool {
        self.hosts[host].is_up && !self.hosts[host].is_frozen
    }

    pub(crate) fn start(&mut self, host: HostId) {
        if self.hosts[host].is_up {
            return;
        }
        trace!(self, "host {host} starts");
        let (run, clock) =
            (self.hosts[host].run + 1, DriftingClock::start(self.now, &mut self.random));
        self.hosts[host] = Host { run, is_up: true, clock, ..Host::default() };
        if host < self.nodes.len() { self.start_node(host) } else { self.start_sentinel(host) }
    }

    pub(crate) fn crash(&mut self, host: HostId) {
        if !self.hosts[host].is_up {
            return;
        }
        trace!(self, "host {host} exits");
        self.close_links_of(host);
        self.hosts[host] = Host { run: self.hosts[host].run + 1, ..Host::default() };
        if host < self.nodes.len() { self.stop_node(host) } else { self.stop_sentinel(host) }
    }

    pub(crate) fn fail(&mut self, breach: Breach, detail: String) {
        trace!(self, "BREACH {breach:?}: {detail}");
        self.breach.get_or_insert((breach, format!("at {} ms, {detail}", self.now / MS)));
    }
}
