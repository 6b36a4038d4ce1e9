//! The macro that keeps a setting's field, default, kind and documentation in one row.

/// Defines a struct of settings, its `Default`, and `rows()` for a [`Table`](crate::Table).
///
/// A row is `field: Type = default, kind, marks..;`. The directive's name is the field's, with
/// hyphens. Marks are methods of [`Setting`](crate::Setting). Fields after `..` have no row.
///
/// ```
/// use baton_settings::kind::{Bool, Int};
///
/// baton_settings::settings! {
///     pub struct Config {
///         "Network" {
///             /// The TCP port.
///             port: u16 = 6379, Int(0, 65535), immutable;
///             /// Whether a replica refuses writes.
///             replica_read_only: bool = true, Bool, alias("slave-read-only");
///         }
///         ..
///         /// Filled in after loading.
///         file: Option<std::path::PathBuf>,
///     }
/// }
///
/// let table = baton_settings::Table::new(Config::rows());
/// let loaded = table.load(vec!["--port".into(), "7000".into()]).unwrap();
/// assert_eq!(loaded.config.port, 7000);
/// ```
#[macro_export]
macro_rules! settings {
    (
        $(#[$attribute:meta])*
        $visibility:vis struct $name:ident {
            $($section:literal {$(
                $(#[doc = $doc:literal])*
                $field:ident: $type:ty = $default:expr, $kind:expr
                    $(, $mark:ident $(($($argument:expr),*))?)*;
            )*})*
            $(.. $($(#[$other_attribute:meta])* $other:ident: $other_type:ty,)*)?
        }
    ) => {
        $(#[$attribute])*
        #[derive(Clone, Debug)]
        $visibility struct $name {
            $($($(#[doc = $doc])* pub $field: $type,)*)*
            $($($(#[$other_attribute])* pub $other: $other_type,)*)?
        }

        impl Default for $name {
            fn default() -> Self {
                Self { $($($field: $default,)*)* $($($other: Default::default(),)*)? }
            }
        }

        impl $name {
            pub fn rows() -> Vec<$crate::Setting<Self>> {
                vec![$($(
                    $crate::Setting::<Self>::new::<$type>(
                        stringify!($field),
                        $kind,
                        |config| &config.$field,
                        |config| &mut config.$field,
                    )
                    .doc($section, concat!($($doc),*))
                    $(.$mark($($($argument),*)?))*,
                )*)*]
            }
        }
    };
}
