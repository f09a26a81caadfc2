"""Raw rates, pass by pass: where the body is free (`free_windows`), and what its slow state is (`history`)."""
