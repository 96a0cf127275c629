from audit.command import main

raise SystemExit(main())
