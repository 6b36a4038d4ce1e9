//! What crosses a wire between Baton's processes and their clients.
