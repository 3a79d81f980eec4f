//! CC-Synch: requests form a first-in, first-out list. The thread at its front serves a batch of those behind it,
//! and the first that it leaves unserved takes over.
//!
//! Fatourou and Kallimanis, "Revisiting the Combining Synchronization Technique", 2012.
//!
//! Departure: a server runs its own section last (see [`crate::delegate`]).

use crate::delegate::{Chain, Client, Combiner, Reply, Server};
use crate::memory::State;
use crate::platform::{Platform, Settings};
use crate::queue::Next;

combining_engine!(CcSynch, Chain, "cc-synch", "delegation: the first in line serves those behind it");

impl<P: Platform> State for Chain<P> {
    fn new(_: &Settings) -> Option<Self> {
        Some(Self::default())
    }

    fn is_idle(&self) -> bool {
        Chain::is_idle(self)
    }
}

impl<P: Platform> Combiner<P> for Chain<P> {
    fn request(&self, client: &Client<P>) -> Reply {
        Chain::request(self, client)
    }

    fn serve(&self, server: &mut Server<P>) {
        Chain::serve(self, server);
    }

    fn resign(&self, _: &Server<P>) -> Next<P> {
        self.elect_front()
    }
}
