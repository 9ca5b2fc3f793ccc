;; The standard procedures that call procedures or take control, and the macros that use them, in direct style.
;; A program gets only what it reaches. Nothing here changes a result that it has returned, so a continuation
;; may come back in anywhere. A definition's value must not call a procedure. %host:f is a direct call of f,
;; which is the host's or is in host.scm. x@feature replaces x in a program with that feature; see runtime.py.

;;; Records. Every one is a vector that starts with this tag.

(define %record (list 'record))
(define-syntax %is?
  (syntax-rules ()
    ((_ x type) (and (vector? x) (< 1 (vector-length x)) (eq? (vector-ref x 1) type) (eq? (vector-ref x 0) %record)))))
(define (%vector? x)
  (and (vector? x) (not (and (< 1 (vector-length x)) (eq? (vector-ref x 0) %record)))))
(define (%wrong-record who x) (%host:%violation who "wrong type of record" x))

;; An R6RS type is a list of its name and its ancestors. Its descriptor is #(type size parent protocol), where the
;; size counts inherited fields too, and the last two may be #f.
(define-syntax %extends?
  (syntax-rules ()
    ((_ x type)
     (and (vector? x) (< 1 (vector-length x)) (eq? (vector-ref x 0) %record)
          (or (eq? (vector-ref x 1) type) (pair? (memq type (cdr (vector-ref x 1)))))))))
(define-syntax %size-of (syntax-rules () ((_ descriptor) (vector-ref descriptor 1))))
(define-syntax %subtype
  (syntax-rules () ((_ name parent) (cons name (cons (vector-ref parent 0) (cdr (vector-ref parent 0)))))))

(define %named-types (list 'types))
(define (%type-named name new)
  (unless (assq name (cdr %named-types)) (set-cdr! %named-types (cons (cons name new) (cdr %named-types))))
  (cdr (assq name (cdr %named-types))))

(define (%record-constructor descriptor)
  (%initializer descriptor (lambda (fields) (apply vector %record (vector-ref descriptor 0) fields))))

;; What a type's protocol makes. It ends by giving finish the fields of that type, inherited ones first.
(define (%initializer descriptor finish)
  (define parent (vector-ref descriptor 2))
  (define protocol (vector-ref descriptor 3))
  (define size (- (%size-of descriptor) (if parent (%size-of parent) 0)))
  (define (wrong-number fields)
    (%host:%violation (car (vector-ref descriptor 0)) "wrong number of fields" fields))
  (define (checked fields) (if (= (length fields) size) fields (wrong-number fields)))
  (define (extend for-parent own)
    (apply (%initializer parent (lambda (inherited) (finish (append inherited (checked own))))) for-parent))
  (define (by-default . given)
    (let split ((for-parent '()) (own given))
      (if (> (length own) size) (split (cons (car own) for-parent) (cdr own)) (extend (reverse for-parent) own))))
  (cond ((not parent) ((or protocol (lambda (new) new)) (lambda fields (finish (checked fields)))))
        (protocol (protocol (lambda for-parent (lambda own (extend for-parent own)))))
        (else by-default)))

;;; Lists, vectors and strings

(define (apply f first . more)
  (%apply f (let spread ((x first) (more more))
              (if (null? more) x (cons x (spread (car more) (cdr more)))))))

(define (%map-one f items)
  (if (pair? items)
      (let ((x (f (car items)))) (cons x (%map-one f (cdr items))))
      '()))
(define (%all-pairs? lists) (or (null? lists) (and (pair? (car lists)) (%all-pairs? (cdr lists)))))

(define (map f items . others)
  (if (null? others)
      (%map-one f items)
      (let loop ((lists (cons items others)))
        (if (%all-pairs? lists)
            (let ((x (apply f (%map-one car lists)))) (cons x (loop (%map-one cdr lists))))
            '()))))

(define (for-each f items . others)
  (if (null? others)
      (let loop ((items items))
        (when (pair? items) (f (car items)) (loop (cdr items))))
      (let loop ((lists (cons items others)))
        (when (%all-pairs? lists) (apply f (%map-one car lists)) (loop (%map-one cdr lists))))))

(define (%for-each-index f size ref sequences)
  (let ((end (apply min (%map-one size sequences))))
    (do ((i 0 (+ i 1))) ((= i end))
      (apply f (%map-one (lambda (sequence) (ref sequence i)) sequences)))))

(define (vector-for-each f . vectors) (%for-each-index f vector-length vector-ref vectors))
(define (string-for-each f . strings) (%for-each-index f string-length string-ref strings))
(define (vector-map f . vectors) (list->vector (apply map f (%map-one vector->list vectors))))
(define (string-map f . strings) (list->string (apply map f (%map-one string->list strings))))

(define (member x items . same?)
  (cond ((null? same?) (member x items))
        ((null? items) #f)
        (((car same?) x (car items)) items)
        (else (member x (cdr items) (car same?)))))

(define (assoc x entries . same?)
  (cond ((null? same?) (assoc x entries))
        ((null? entries) #f)
        (((car same?) x (caar entries)) (car entries))
        (else (assoc x (cdr entries) (car same?)))))

;;; Several values travel as one tagged pair. Only code for control may hold one in a variable; see unboxing.py.

(define %values-tag (list 'values))
(define (%values . items)
  (if (and (pair? items) (null? (cdr items))) (car items) (cons %values-tag items)))
(define (values . items) (apply %values items))
(define (%unpack result)
  (if (and (pair? result) (eq? (car result) %values-tag)) (cdr result) (list result)))
(define (%receive produce consume) (apply consume (%unpack (produce))))

(define (floor/ n d) (let ((r (modulo n d))) (values (quotient (- n r) d) r)))
(define (truncate/ n d) (values (quotient n d) (remainder n d)))

;; The root of the upper half of the digits is so near that Newton's method ends in a step or two.
(define (%root n)
  (let ((quarter (quotient (%host:integer-length n) 4)))
    (let improve ((root (if (= quarter 0) n (%host:ash (+ (%root (%host:ash n (* -2 quarter))) 1) quarter))))
      (if (<= (* root root) n) root (improve (quotient (+ root (quotient n root)) 2))))))
(define (exact-integer-sqrt n)
  (unless (and (integer? n) (exact? n) (>= n 0))
    (%host:%violation #f "exact-integer-sqrt needs a natural number" n))
  (let ((root (%root n))) (values root (- n (* root root)))))

(define-syntax let*-values
  (syntax-rules ()
    ((_ () body ...) (let () body ...))
    ((_ ((formals value) binding ...) body ...)
     (apply (lambda formals (let*-values (binding ...) body ...)) (%unpack value)))))

(define-syntax let-values
  (syntax-rules () ((_ (binding ...) body ...) (%let-values (binding ...) () body ...))))
(define-syntax %let-values
  (syntax-rules ()
    ((_ (binding) () body ...) (let*-values (binding) body ...))
    ((_ () computed body ...) (let*-values computed body ...))
    ((_ ((formals value) binding ...) (computed ...) body ...)
     (let*-values ((results value))
       (%let-values (binding ...) (computed ... (formals (apply %values results))) body ...)))))

(define-syntax define-values
  (syntax-rules ()
    ((_ (name ...) value)
     (begin (define results (let*-values (((name ...) value)) (list name ...)))
            (%define-each results name ...)))
    ((_ (name ... . rest) value)
     (define-values (name ... rest) (let*-values (((name ... . rest) value)) (values name ... rest))))))
(define-syntax %define-each
  (syntax-rules ()
    ((_ results) (begin))
    ((_ results name more ...) (begin (define name (car results)) (%define-each (cdr results) more ...)))))

(define-syntax case-lambda
  (syntax-rules ()
    ((_ (formals body ...) ...)
     (lambda arguments
       (cond ((%fits? formals arguments) (apply (lambda formals body ...) arguments))
             ...
             (else (%host:%violation #f "no clause of case-lambda takes these arguments" arguments)))))))
(define-syntax %fits?
  (syntax-rules ()
    ((_ () items) (null? items))
    ((_ (first . more) items) (and (pair? items) (%fits? more (cdr items))))
    ((_ rest items) #t)))

;;; The dynamic environment is a chain of places, #(frame outer depth winder handler saved). A frame is one of
;;;   #(wind before after)   before gives what after is to be given
;;;   #(handler procedure)
;;;   #(mask frame)          that handler is running, so it and those inside it are passed over
;;;   #(prompt procedure)    a reset, and what waits for its value
;;; A place's winder and handler are the nearest such places, and its depth counts the winds. A continuation that
;;; shift captured puts the same frames on new places.

(define %here (vector (vector 'root) #f 0 #f #f #f))
(define-syntax %frame
  (syntax-rules () ((_ place) (vector-ref place 0)) ((_ place part) (vector-ref (%frame place) part))))
(define-syntax %outer (syntax-rules () ((_ place) (vector-ref place 1))))
(define-syntax %depth (syntax-rules () ((_ place) (vector-ref place 2))))
(define-syntax %winder (syntax-rules () ((_ place) (vector-ref place 3))))
(define-syntax %handler (syntax-rules () ((_ place) (vector-ref place 4))))

(define (%enter frame)
  (let* ((kind (vector-ref frame 0))
         (saved (and (eq? kind 'wind) ((vector-ref frame 1))))
         (outer %here)
         (place (vector frame outer (%depth outer) (%winder outer) (%handler outer) saved)))
    (set! %here place)
    (cond ((eq? kind 'wind) (vector-set! place 2 (+ (%depth outer) 1)) (vector-set! place 3 place))
          ((eq? kind 'handler) (vector-set! place 4 place))
          ((eq? kind 'mask)
           (let search ((running (%handler outer)))
             (when running
               (if (eq? (%frame running) (vector-ref frame 1))
                   (vector-set! place 4 (%handler (%outer running)))
                   (search (%handler (%outer running))))))))))

(define (%leave place)
  (set! %here (%outer place))
  (when (eq? (%winder place) place) ((%frame place 2) (vector-ref place 5))))

(define (%within frame body)
  (%enter frame)
  (let ((result (body))) (%leave %here) result))

(define (%travel target)
  (let ((from (%winder %here)) (to (%winder target)))
    (cond ((eq? from to) (set! %here target))
          ((>= (%depth %here) (%depth target)) (%leave from) (%travel target))
          (else (%travel (%outer to)) (vector-set! to 5 ((%frame to 1))) (set! %here target)))))

(define (%wind before during after) (%within (vector 'wind before (lambda (saved) (after))) during))

(define (%ready) #f)

(define (%capture receiver) (%escape jump (receiver (lambda results (jump (apply %values results))))))
(define (%capture@places receiver)
  (%ready)
  (let ((place %here))
    (%escape jump (receiver (lambda results (%travel place) (jump (apply %values results)))))))

(define (exit . status) (if (null? status) (%host:exit) (%host:exit (car status))))
(define (exit@places . status)
  (let root ((place %here)) (if (%outer place) (root (%outer place)) (%travel place)))
  (if (null? status) (%host:exit) (%host:exit (car status))))

;; Shift and reset, where they meet the rest. The shift written here only drops a continuation.
(define (%return value)
  (let ((place %here))
    (if (%outer place) (begin (set! %here (%outer place)) ((%frame place 1) value)) value)))

(define (%reset body)
  (%ready)
  (%escape k (%enter (vector 'prompt (lambda (value) (k value)))) (shift unused (%return (body)))))

(define (%shift receiver)
  (%escape k
    (let collect ((place %here) (frames '()))
      (if (memq (%frame place 0) '(prompt root))
          (let ((resume (lambda results (%reset (lambda () (%map-one (lambda (frame) (%enter frame)) frames) (k (apply %values results)))))))
            (%travel place)
            (shift unused (%return (receiver resume))))
          (collect (%outer place) (cons (%frame place) frames))))))

;; A callback is a wind that can be entered once. To leave it, the host's call must be left too.
(define (%arrive level outer)
  (let ((entered #f))
    (%enter (vector 'wind
                    (lambda ()
                      (when entered (error "a continuation cannot come back into a host call that has returned"))
                      (set! entered #t))
                    (lambda (saved) (when (cdr level) (set-cdr! level #f) (%restart outer)))))))

;;; Parameters. Reading one of ours shows its cell, #(value converter parameter). Any other is set by a call.

(define %last-cell #f)

(define (make-parameter initial . converter)
  (let* ((convert (if (null? converter) (lambda (x) x) (car converter)))
         (cell (vector (convert initial) convert #f)))
    (vector-set! cell 2 (lambda request
                          (let ((value (vector-ref cell 0)))
                            (if (null? request) (set! %last-cell cell) (vector-set! cell 0 (convert (car request))))
                            value)))
    (vector-ref cell 2)))

;; A procedure that sets the parameter and gives its old value; and the value to set it to.
(define (%swapper parameter value)
  (parameter)
  (let ((cell %last-cell))
    (if (and cell (eq? (vector-ref cell 2) parameter))
        (cons (lambda (new) (let ((old (vector-ref cell 0))) (vector-set! cell 0 new) old)) ((vector-ref cell 1) value))
        (cons (lambda (new) (let ((old (parameter))) (parameter new) old)) value))))

(define (%swapping swappers body)
  (if (null? swappers)
      (body)
      (let ((swap (caar swappers)) (inside (cdar swappers)))
        (%within (vector 'wind (lambda () (swap inside)) (lambda (outside) (set! inside (swap outside))))
                 (lambda () (%swapping (cdr swappers) body))))))

(define-syntax parameterize
  (syntax-rules ()
    ((_ ((parameter value) ...) body ...)
     (%swapping (map %swapper (list parameter ...) (list value ...)) (lambda () body ...)))))

;;; Exceptions. A handler's frame is given the condition, and its own place.

(define (%handling handler body) (%ready) (%within (vector 'handler handler) body))

(define (%handle handler body . options)
  (cond ((null? options) (%handling (lambda (condition place) (handler condition)) body))
        ((pair? (cddr options)) (error "with-exception-handler takes no option but #:unwind?" options))
        ((cadr options) (%guard body (lambda (condition again) (handler condition))))
        (else (%handle handler body))))

(define (%signal condition continuable?)
  (let ((place (%handler %here)))
    (if place
        (%within (vector 'mask (%frame place))
                 (lambda ()
                   (let ((result ((%frame place 1) condition place)))
                     (if continuable? result (error "a handler returned from raise" condition)))))
        (%host:%raise condition))))

(define (raise condition . options) (%host:%raise condition))
(define (raise@handlers condition . options) (%signal condition (and (pair? options) (cadr options))))
(define (raise-continuable condition) (%host:%raise condition))
(define (raise-continuable@handlers condition) (%signal condition #t))
(define (error-object-message x) (car (%host:%error-parts x)))
(define (error-object-irritants x) (cdr (%host:%error-parts x)))

;; The clauses run outside the body's extent. If none applies, the condition goes on from inside it; or, if that
;; is in a host call that has been left, from where it is.
(define (%guard body clauses)
  (%ready)
  (%escape leave
    (%handling (lambda (condition place)
                 (let ((inside %here) (level %level))
                   (%travel (%outer place))
                   (%escape resume
                     (leave (clauses condition
                                     (lambda ()
                                       (%travel (if (eq? level %level) inside %here))
                                       (let ((result (%signal condition #t)))
                                         (%travel inside)
                                         (resume result))))))))
               body)))

(define-syntax guard
  (syntax-rules (else)
    ((_ (name clause ... (else last ...)) body ...)
     (%guard (lambda () body ...) (lambda (name again) (cond clause ... (else last ...)))))
    ((_ (name clause ...) body ...)
     (%guard (lambda () body ...) (lambda (name again) (cond clause ... (else (again))))))))

(define (%catch key body handler)
  (guard (e ((or (eq? key #t) (eq? key (%host:exception-kind e)))
             (apply handler (%host:exception-kind e) (%host:exception-args e))))
    (body)))

;;; Promises. The third slot is a cell of (done? . value or thunk), which a chain of delay-force comes to share.

(define %promise-type (list 'promise))
(define-syntax %promise (syntax-rules () ((_ done? contents) (vector %record %promise-type (cons done? contents)))))
(define-syntax delay-force (syntax-rules () ((_ promise) (%promise #f (lambda () promise)))))
(define-syntax delay (syntax-rules () ((_ value) (delay-force (%promise #t value)))))
(define (promise? x) (%is? x %promise-type))
(define (make-promise x) (if (promise? x) x (%promise #t x)))

(define (force promise)
  (cond ((not (promise? promise)) promise)
        ((car (vector-ref promise 2)) (cdr (vector-ref promise 2)))
        (else
         (let* ((next (make-promise ((cdr (vector-ref promise 2)))))
                (cell (vector-ref promise 2)))
           (unless (car cell)
             (set-car! cell (car (vector-ref next 2)))
             (set-cdr! cell (cdr (vector-ref next 2)))
             (vector-set! next 2 cell))
           (force promise)))))

;;; Ports

(define (call-with-port port use)
  (let ((results (%unpack (use port)))) (close-port port) (apply %values results)))
(define (call-with-input-file name use) (call-with-port (open-input-file name) use))
(define (call-with-output-file name use) (call-with-port (open-output-file name) use))
(define (with-input-from-file name body)
  (call-with-input-file name (lambda (port) (parameterize ((current-input-port port)) (body)))))
(define (with-output-to-file name body)
  (call-with-output-file name (lambda (port) (parameterize ((current-output-port port)) (body)))))

;;; The everyday macros of Guile, Chez and SICP. A program may have its own things of these names.

(define-syntax define-syntax-rule
  (syntax-rules ()
    ((_ (name . pattern) template) (define-syntax name (syntax-rules () ((_ . pattern) template))))
    ((_ (name . pattern) documentation template) (define-syntax-rule (name . pattern) template))))

(define-syntax fluid-let
  (syntax-rules ()
    ((_ ((name value) ...) body ...)
     (%swapping (list (cons (lambda (new) (let ((old name)) (set! name new) old)) value) ...) (lambda () body ...)))))

(define-syntax assert (syntax-rules () ((_ test) (or test (%host:%violation #f "failed assertion" 'test)))))
(define-syntax receive (syntax-rules () ((_ formals value body ...) (let*-values ((formals value)) body ...))))
(define-syntax cons-stream (syntax-rules () ((_ head tail) (cons head (delay tail)))))
(define-syntax let/ec (syntax-rules () ((_ name body ...) (%capture (lambda (name) body ...)))))
(define-syntax false-if-exception (syntax-rules () ((_ value) (guard (e (else #f)) value))))
(define-syntax λ (syntax-rules () ((_ formals body ...) (lambda formals body ...))))

(define-syntax and-let*
  (syntax-rules ()
    ((_ ()) #t)
    ((_ () body ...) (let () body ...))
    ((_ ((name value))) value)
    ((_ ((test))) test)
    ((_ (name)) name)
    ((_ ((name value) more ...) body ...) (let ((name value)) (and name (and-let* (more ...) body ...))))
    ((_ ((test) more ...) body ...) (and test (and-let* (more ...) body ...)))
    ((_ (name more ...) body ...) (and name (and-let* (more ...) body ...)))))

(define-syntax cut (syntax-rules () ((_ part ...) (%cut #f () () () part ...))))
(define-syntax cute (syntax-rules () ((_ part ...) (%cut #t () () () part ...))))
(define-syntax %cut
  (syntax-rules (<> <...>)
    ((_ early bound (slot ...) (part ...)) (let* bound (lambda (slot ...) (part ...))))
    ((_ early bound (slot ...) (part ...) <...>) (let* bound (lambda (slot ... . rest) (apply part ... rest))))
    ((_ early bound (slot ...) (part ...) <> more ...) (%cut early bound (slot ... x) (part ... x) more ...))
    ((_ #f bound slots (part ...) next more ...) (%cut #f bound slots (part ... next) more ...))
    ((_ #t (bound ...) slots (part ...) next more ...) (%cut #t (bound ... (x next)) slots (part ... x) more ...))))
