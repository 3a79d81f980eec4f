//! The locks that the five papers compare themselves with.

mod c_bo_mcs;
mod cc_synch;
mod cna;
mod flat_combining;
mod h_synch;
mod hmcs;
mod malthusian;
mod mcs;
mod shfl;
mod ticket;
mod ttas;

pub use c_bo_mcs::CBoMcs;
pub use cc_synch::CcSynch;
pub use cna::Cna;
pub use flat_combining::FlatCombining;
pub use h_synch::HSynch;
pub use hmcs::Hmcs;
pub use malthusian::Malthusian;
pub use mcs::Mcs;
pub use shfl::Shfl;
pub use ticket::Ticket;
pub use ttas::Ttas;
