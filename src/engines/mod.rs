//! The engines, and the registry that names them: our own `auto`, the systems of five papers, and their baselines.

use crate::delegate::{Outcome, Posting, Section};
use crate::platform::Platform;
use crate::primitives::rwlock::Readers;
use crate::word::Lock;

/// Keeps other crates from implementing [`Engine`], which the safe locks trust to take the word.
mod seal {
    pub trait Registered {}
}

/// A way of deciding which waiter gets a lock next.
pub trait Engine: seal::Registered + 'static {
    /// The value of `NUMALOCK` that selects it.
    const NAME: &'static str;
    /// One line for `numalock list`.
    const ABOUT: &'static str;

    /// How its rwlocks count readers.
    #[doc(hidden)]
    const READERS: Readers = Readers::Together;
    /// Whether the readers of its read-mostly rwlocks [spread](crate::primitives::rwlock::SpreadLock) over the CPUs.
    #[doc(hidden)]
    const SPREADS_READERS: bool = false;
    /// Whether [`Engine::enter`] should see every acquisition, where there are transactions.
    #[doc(hidden)]
    const ELIDES: bool = false;
    /// Whether [`Engine::delegate`] ever has a section run by another thread.
    const DELEGATES: bool = false;

    /// Takes the word, after the fast path has failed.
    #[doc(hidden)]
    fn contend<P: Platform>(lock: Lock<P>);

    /// [`Engine::contend`], for a caller that can also end a critical section that runs in some other way.
    #[doc(hidden)]
    fn enter<P: Platform>(lock: Lock<P>) -> Entry {
        Self::contend(lock);
        Entry::Waited
    }

    /// [`Engine::contend`], for a caller whose critical section another thread can run.
    #[doc(hidden)]
    fn delegate<P: Platform>(lock: Lock<P>, _section: &dyn Section) -> Outcome {
        Self::contend(lock);
        Outcome::Holder
    }

    /// Offers a section to servers without waiting for one, if the engine can.
    ///
    /// # Safety
    /// The posting must be withdrawn before the section or the lock goes away.
    #[doc(hidden)]
    unsafe fn post<P: Platform>(_lock: Lock<P>, _section: &dyn Section) -> Option<Posting<P>> {
        None
    }

    /// What the engine cannot do on this machine.
    fn caveat() -> Option<&'static str> {
        None
    }
}

/// How a thread got into a critical section.
#[doc(hidden)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Entry {
    /// The lock was free.
    Free,
    /// After waiting.
    Waited,
    /// In a transaction, without the word.
    Elided,
    /// On another thread, which holds the word.
    Delegated,
}

/// An engine as a value, for choosing one at run time. The fields are the items of [`Engine`].
#[doc(hidden)]
pub struct Descriptor<P: Platform> {
    pub name: &'static str,
    pub about: &'static str,
    pub readers: Readers,
    pub elides: bool,
    pub delegates: bool,
    pub contend: fn(Lock<P>),
    pub enter: fn(Lock<P>) -> Entry,
    pub delegate: fn(Lock<P>, &dyn Section) -> Outcome,
    pub post: unsafe fn(Lock<P>, &dyn Section) -> Option<Posting<P>>,
    pub caveat: fn() -> Option<&'static str>,
}

impl<P: Platform> Descriptor<P> {
    /// The descriptor of `E`.
    pub const fn of<E: Engine>() -> Self {
        Self {
            name: E::NAME,
            about: E::ABOUT,
            readers: E::READERS,
            elides: E::ELIDES,
            delegates: E::DELEGATES,
            contend: E::contend::<P>,
            enter: E::enter::<P>,
            delegate: E::delegate::<P>,
            post: E::post::<P>,
            caveat: E::caveat,
        }
    }

    /// The engine that `name` selects.
    pub fn find(name: &str) -> Option<&'static Self> {
        Self::ALL.iter().find(|engine| is_spelling_of(engine.name, name))
    }
}

/// The name that leaves every lock to glibc.
pub const GLIBC: &str = "glibc";

/// Whether `spelling` is `name`, but for letter case, `_` for `-` and surrounding spaces. It does not allocate.
#[doc(hidden)]
pub fn is_spelling_of(name: &str, spelling: &str) -> bool {
    let normal = |byte: u8| if byte == b'_' { b'-' } else { byte.to_ascii_lowercase() };
    spelling.trim().bytes().map(normal).eq(name.bytes())
}

/// Something to do with each engine's type.
#[doc(hidden)]
pub trait Visitor {
    /// Does it with `E`.
    fn visit<E: Engine>(&mut self);
}

macro_rules! registry {
    ($($module:ident::$engine:ident,)*) => {
        $(pub use $module::$engine;)*
        $(impl seal::Registered for $engine {})*

        impl<P: Platform> Descriptor<P> {
            /// Every engine. The first is the default.
            pub const ALL: &'static [Self] = &[$(Self::of::<$engine>()),*];

            /// The engine's [`Engine::SPREADS_READERS`].
            pub fn spreads_readers(&self) -> bool {
                $(($engine::SPREADS_READERS && self.name == $engine::NAME))||*
            }
        }

        /// Shows `visitor` every engine.
        #[doc(hidden)]
        pub fn visit_all(visitor: &mut impl Visitor) {
            $(visitor.visit::<$engine>();)*
        }
    };
}

/// Declares an engine that is nothing but a [`Combiner`](crate::delegate::Combiner).
macro_rules! combining_engine {
    ($engine:ident, $combiner:ident, $name:literal, $about:literal $(, { $($more:item)* })?) => {
        #[doc = concat!("The `", $name, "` engine.")]
        pub struct $engine;

        impl crate::engines::Engine for $engine {
            const NAME: &'static str = $name;
            const ABOUT: &'static str = $about;
            const DELEGATES: bool = true;

            fn contend<P: Platform>(lock: crate::word::Lock<P>) {
                crate::delegate::acquire::<P, $combiner<P>>(lock, None);
            }

            fn delegate<P: Platform>(lock: crate::word::Lock<P>, section: &dyn crate::delegate::Section) -> crate::delegate::Outcome {
                crate::delegate::acquire::<P, $combiner<P>>(lock, Some(section))
            }

            fn caveat() -> Option<&'static str> {
                crate::platform::Linux::obstacle_to_delegation()
            }

            $($($more)*)?
        }
    };
}

// rustfmt does not find modules that a macro declares.
mod auto;
mod baselines;
mod cst;
mod h_sta;
pub(crate) mod pipeline;
mod r_synch;
pub(crate) mod ron;
mod run;
pub(crate) mod sanl;
pub(crate) mod tle;

#[doc(hidden)]
pub use sanl::T_S;

registry! {
    auto::Auto,
    ron::Ron,
    ron::RonTicket,
    ron::RonPlock,
    cst::Cst,
    sanl::Sanl,
    r_synch::RSynch,
    h_sta::HSta,
    tle::Tle,
    tle::TleStarve,
    tle::TleShare,
    baselines::Ttas,
    baselines::Ticket,
    baselines::Mcs,
    baselines::CBoMcs,
    baselines::Hmcs,
    baselines::Cna,
    baselines::Shfl,
    baselines::Malthusian,
    baselines::FlatCombining,
    baselines::CcSynch,
    baselines::HSynch,
}
